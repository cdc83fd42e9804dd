"""The layouts of public price files, with made-up rows."""

import pytest

from tests.survey.four_regions import RISING, index_of, lines, read

LAYOUTS = {
    "statistics-canada": lines(
        "REF_DATE,GEO,DGUID,Products,UOM,UOM_ID,SCALAR_FACTOR,SCALAR_ID,VECTOR,COORDINATE,VALUE,STATUS,DECIMALS",
        '2024-08,{name},2016A00021{n},"Rice, 2 kilograms",Dollars,81,units,0,v13{n}1,{n}.1,{then}.00,,2',
        '2024-09,{name},2016A00021{n},"Rice, 2 kilograms",Dollars,81,units,0,v13{n}1,{n}.1,{now}.00,,2',
        '2024-09,{name},2016A00021{n},"Beef, per kilogram",Dollars,81,units,0,v13{n}2,{n}.2,{now}0.00,,2',
    ),
    "agmarknet": lines(
        "State,District,Market,Commodity,Variety,Grade,Arrival_Date,Min_x0020_Price,Max_x0020_Price,Modal_x0020_Price",
        "North,{name},{name} Yard,Onion,Red,FAQ,18/08/2024,500,1900,{then}00",
        "North,{name},{name} Yard,Onion,Red,FAQ,18/09/2024,500,1900,{now}00",
        "North,{name},{name} Yard,Onion,Local,FAQ,18/09/2024,400,1800,{now}00",
    ),
    "zillow": lines(
        "RegionID,SizeRank,RegionName,RegionType,StateName,State,Metro,StateCodeFIPS,MunicipalCodeFIPS,2024-08-31,2024-09-30",
        '310{n},{n},{name} County,county,VA,VA,"Elm, VA",51,00{n},{then}00.0,{now}00.0',
    ),
    "fuelwatch": lines(
        "PUBLISH_DATE,TRADING_NAME,BRAND_DESCRIPTION,PRODUCT_DESCRIPTION,PRODUCT_PRICE,ADDRESS,LOCATION,POSTCODE,AREA_DESCRIPTION,REGION_DESCRIPTION",
        "13/09/2024,{name} Roadhouse,United,ULP,{now}0.00,{n} High St,ELM{n},620{n},{name},Peel",
        "13/09/2024,{name} Roadhouse,United,Diesel,{now}0.00,{n} High St,ELM{n},620{n},{name},Peel",
        "14/09/2024,{name} Corner,Ampol,ULP,{now}0.00,{n} Low St,OAK{n},621{n},{name},Peel",
    ),
    "profeco": lines(
        "PRODUCTO,PRESENTACION,MARCA,CATEGORIA,CATALOGO,PRECIO,FECHAREGISTRO,CADENACOMERCIAL,GIRO,NOMBRECOMERCIAL,ESTADO,MUNICIPIO",
        "ARROZ,BOLSA 1 KG.,SOL,GRANOS,B,{then}.00,2024-08-05 00:00:00.000,UNO,SUPER,UNO {name},{name},M{n}",
        "ARROZ,BOLSA 1 KG.,SOL,GRANOS,B,{now}.00,2024-09-05 00:00:00.000,UNO,SUPER,UNO {name},{name},M{n}",
    )
    + "ARROZ,BOLSA 500 GR.,SOL,GRANOS,B,4.00,2024-09-05 00:00:00.000,DOS,SUPER,DOS Alder,Alder,M1\n",
    "spanish-fuel": lines(
        "Provincia;Municipio;C.P.;Margen;Precio Gasolina 95 E5;Precio Gasoleo A;% "
        "BioEtanol;Rótulo;Horario;IDEESS",
        "{name};M{n};0101{n};D;{now},00;{now}0,00;0,0;UNO;L-D: 24H;4{n}1",
        "{name};N{n};0102{n};I;{now},00;{now}0,00;0,0;DOS;L-D: 24H;4{n}2",
    ),
    "cso-ireland": lines(
        "STATISTIC,Statistic Label,TLIST(H1),HalfYear,C1,Number of Bedrooms,C3,Location,UNIT,VALUE",
        "RIH02,Average Monthly Rent,20241,2024H1,01,One bed,11020{n},{name},Euro,{then}0",
        "RIH02,Average Monthly Rent,20242,2024H2,01,One bed,11020{n},{name},Euro,{now}0",
        "RIH02,Average Monthly Rent,20242,2024H2,04,Four bed,11020{n},{name},Euro,{now}00",
    ),
    "kamis": lines(
        "Commodity,Classification,Grade,Sex,Market,Wholesale,Retail,Supply Volume,County,Date",
        "Dry Maize,White,-,-,{name} Town,5.00/Kg,{then}.00/Kg,800{n},{name},2024-08-11",
        "Dry Maize,White,-,-,{name} Town,5.00/Kg,{now}.00/Kg,900{n},{name},2024-09-11",
    ),
}


@pytest.mark.parametrize("publisher", LAYOUTS)
def test_a_publishers_layout_opens_untouched(publisher):
    assert index_of(read(LAYOUTS[publisher])) == RISING
